"""Valid and broken calls, made from OpenAPI descriptions and sent through the real binary."""
