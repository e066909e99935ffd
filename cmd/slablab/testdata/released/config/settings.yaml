memory-limit: 2
slab_growth_factor: 1.5
disable-cas: true
listen: [127.0.0.1, "::1"]
unix-mask: "770"
seed: 7
warmup: 2s
extended:
  slab_automove: 2
  lru_crawler: false
grid:
  hot_lru_pct: 10..20:10
  slab_sizes: [[128, 320, 1232]]
