"""The three stages of load control on the fleet of Chen, Luo, Dong, Meng, Ranzi and Wong."""
