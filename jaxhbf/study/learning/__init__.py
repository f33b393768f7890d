"""Learned methods: channels to train on, and the training of a method's array fields."""
