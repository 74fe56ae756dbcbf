"""How results are shown: sentences, the terminal, tables, figures and pages."""
