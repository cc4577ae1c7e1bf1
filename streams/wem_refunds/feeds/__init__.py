"""Files and messages in, validated facts out."""
