"""Local methods that improve given beams. Both the starts and the solvers run them."""
