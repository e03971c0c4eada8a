# The speeds that go with a path on `plan`. They are sent just before it.
int64 plan_id     # ns, that path's stamp
float64[] speeds  # m/s not to exceed, one for each of its poses
