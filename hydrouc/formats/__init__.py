"""Files in and out. Each reader only builds the data model, or says what is wrong and where."""
