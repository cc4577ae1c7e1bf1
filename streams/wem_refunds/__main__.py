from wem_refunds.cli import main

main()
