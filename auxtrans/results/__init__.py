"""The objects that a fit returns. They check arguments, and hand each job on."""
