"""The paper's Gibbs blocks (Nassar et al., 2019, section 4.2), and those of the learnt scales and Student's noise."""
