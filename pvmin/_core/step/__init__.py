"""Finding a step: curvature models, pricing and acceptance."""
