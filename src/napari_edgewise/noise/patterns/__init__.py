"""What a detector adds in straight lines: stripes, and periodic pickup."""
