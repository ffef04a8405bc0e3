"""Parts of a union: within a region, outside another, or shared with a second union."""
