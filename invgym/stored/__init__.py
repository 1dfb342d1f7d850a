"""The only code that knows what earlier releases stored. Each format has one `upgrade`, to today's."""
