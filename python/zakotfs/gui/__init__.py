"""The dashboard. Only `style`, `plots`, `readouts`, `widget` and `window` import Qt."""
