"""Following a Nightscout site, Dexcom Share or LibreLinkUp: one small file each."""
