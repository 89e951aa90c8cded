"""The experiments of the paper's section 5, on stand-ins for its pictures. docs/reproduction.md reads them."""
