"""What theory says about solutions: decay indices, guarantees, the Mittag-Leffler function."""
