"""What the commands' results share: totals, intervals and the look of figures. Private."""
