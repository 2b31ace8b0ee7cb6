"""Model bundles on ONNX Runtime."""
