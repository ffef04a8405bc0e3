"""Tables in text: their numbers, rows and layout, and the reader that joins the three."""
