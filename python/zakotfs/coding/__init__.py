"""5G NR channel coding and QAM: numpy in, numpy out."""
