"""The kinds of term. Each supplies its columns at any rows, its penalty, and what the penalty leaves free."""
