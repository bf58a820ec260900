"""Hospitals' formats. Each reader takes the rhythm strip, and nothing about the patient.

ecgdatakit reads them too, but is young and weighs 64 MB; it is the tests' second reader.
"""
