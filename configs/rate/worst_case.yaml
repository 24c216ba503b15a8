# @package _global_
# Each user's least rate over all errors within eps.
rate: worst_case
