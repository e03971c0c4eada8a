image: depot.png
mode: trinary
resolution: 0.1
origin: [-0.4, -0.4, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
terrain:
  ground:
  - {x: 10.6, y: 1.0, length: 21.2, width: 2.0, height: 0.15}
  - {x: 10.6, y: 13.0, length: 21.2, width: 2.0, height: 0.15}
  - {x: 10.0, y: 10.2, length: 4.0, width: 1.0, height: 0.15}
  - {x: 7.6, y: 6.4, length: 0.08, width: 0.08, height: 0.68}
  - {x: 7.6, y: 8.6, length: 0.08, width: 0.08, height: 0.68}
  - {x: 8.4, y: 6.4, length: 0.08, width: 0.08, height: 0.68}
  - {x: 8.4, y: 8.6, length: 0.08, width: 0.08, height: 0.68}
  - {x: 17.6, y: 7.0, length: 7.2, width: 4.5, height: 0.3, slope: 0.08333333333333333}
  - {x: 23.6, y: 7.0, length: 4.8, width: 14.0, height: 0.6}
  - {x: 27.75, y: 11.0, length: 3.5, width: 6.0, height: 0.6}
  - {x: 32.75, y: 7.0, length: 6.5, width: 14.0, height: 0.6}
  overhangs:
  - {x: 8.0, y: 7.5, length: 1.0, width: 2.4, bottom: 0.68, top: 0.76}
