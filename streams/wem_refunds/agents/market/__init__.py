"""The market agent: it reads the journal, and publishes the result rows that change."""
