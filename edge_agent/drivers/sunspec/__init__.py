"""Inverters and their batteries, as SunSpec models over Modbus TCP."""
