"""The same problems, solved by CasADi with IPOPT or Fatrop, and by YAPSS."""
