"""What is wrong with a recording besides noise, one file a defect."""
