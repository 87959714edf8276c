"""What a point of the search means: poles, a delay and the numerators they allow."""
