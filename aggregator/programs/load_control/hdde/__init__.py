"""The method of Chen, Luo, Dong, Meng, Ranzi and Wong: groups of like homes, switched by differential evolution."""
