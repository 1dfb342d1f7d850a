"""One item and one order a period: lost sales or a backlog, fixed costs, a shelf life, two suppliers."""
