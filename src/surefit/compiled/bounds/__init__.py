"""What is proved about a program on a box: intervals, affine forms, quadratics and relaxations."""
