# A vehicle of golf-cart size whose `base_link` is midway between the axles. Measure your own before you drive it.
/**:
  ros__parameters:
    vehicle: golf_cart
    output: ackermann
    drive_topic: drive
    odom_topic: odom
    scan_topic: scan
    base_frame: base_link
    rear_axle_offset: -0.825
