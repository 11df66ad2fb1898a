from .diagonal import DiagonalCovariance as DiagonalCovariance
