"""The Markov-switching macro model of Dionne, Gauthier, Hammami, Maurice and Simonato."""
