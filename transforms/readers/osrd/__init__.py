"""The requirements that OSRD, the Open Source Railway Designer, computes from real signalling."""
