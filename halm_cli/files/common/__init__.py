"""What all formats share: the open picture, the planned output, signatures, guards and atomic writing."""
