# slotwise apply examples/cell.yaml --cell site-7
# slotwise compare examples/cell.yaml -p auto -p proportional-fair
cell:
  capacity: 2
arms:
  - ids: [near-1, near-2, near-3]
    model:
      kind: throughput
      rates: [2.4, 3.9, 5.5]
      transitions: &fading [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]]
    min_share: 0.1
  - ids: [edge-1, edge-2]
    model: {kind: throughput, rates: [0.2, 0.6, 1.5], transitions: *fading}
    min_share: 0.1
  - id: video
    model: {kind: throughput, rates: [1.5, 2.4, 3.3], transitions: *fading}
    min_share: 0.5
