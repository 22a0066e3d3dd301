# Makes this repository one that Home Assistant can install apps from. docs/deploy.md says how.
name: Hearthgrid
