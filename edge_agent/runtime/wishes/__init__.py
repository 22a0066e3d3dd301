"""Wishes that end by themselves: how one is asked for, and what the gateway answers."""
