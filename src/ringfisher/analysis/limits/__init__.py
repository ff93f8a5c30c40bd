"""From a sample's detections and non-detections, and its residuals, to dark matter."""
