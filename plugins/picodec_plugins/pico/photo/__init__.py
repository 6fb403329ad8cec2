"""PICO on whole photographs: the mask says which blocks the saliency codec keeps."""
