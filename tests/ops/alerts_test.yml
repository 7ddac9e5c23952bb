# For `promtool test rules`: a sound cluster raises nothing, and a sick one each alert.
rule_files: [../../packaging/alerts.yml]
tests:
  - name: sound, with a drained node and a follower
    interval: 1m
    input_series:
      - {series: 'up{job="nal-controller"}', values: 1x120}
      - {series: 'nal_controller_leading{job="nal-controller",instance="a"}', values: 1x120}
      - {series: 'nal_controller_leading{job="nal-controller",instance="b"}', values: 0x120}
      - {series: nal_block_sets_unserved, values: 0x118 8 0}
      - {series: nal_block_sets_without_standby, values: 0x108 8x11}
      - {series: nal_node_log_down, values: 0x114 1x5}
      - {series: 'nal_switch_step{step="warm"}', values: 1x120}
      - {series: nal_node_link_up, values: 1x118 0 1}
      - {series: nal_state_storage_full, values: 0x118 1 0}
      - {series: nal_state_saves_rationed, values: 0x110 1x10}
      - {series: nal_moves_failed_total, values: 0x110 1x10}
      - {series: 'nal_events_total{kind="failover"}', values: 0x60 1x40 0x18}
      - {series: 'nal_events_total{kind="join"}', values: 0+1x120}
      - {series: 'nal_node_requests_total{node="a"}', values: 0+600000x120}
      - {series: 'nal_node_requests_total{node="b"}', values: 0x120}
      - {series: 'nal_node_capacity{node="a"}', values: 1x120}
      - {series: 'nal_node_capacity{node="b"}', values: 1x120}
      - {series: 'nal_node_block_sets{node="a"}', values: 8x120}
      - {series: 'nal_node_block_sets{node="b"}', values: 0x120}
      - {series: nal_agent_ghost_hits_total, values: 0+1x120}
      - {series: nal_agent_requests_total, values: 0+100x120}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 119m, exp_samples: []}
  - name: sick
    interval: 1m
    input_series:
      - {series: 'up{job="nal-controller"}', values: 0x120}
      - {series: nal_block_sets_unserved, values: 8x120}
      - {series: nal_address_conflicts, values: 1x120}
      - {series: nal_state_storage_full, values: 1x120}
      - {series: nal_state_saves_rationed, values: 1x120}
      - {series: nal_node_up, values: 0x120}
      - {series: nal_node_log_down, values: 1x120}
      - {series: 'nal_switch_step{step="waiting"}', values: 1x120}
      - {series: nal_block_sets_without_standby, values: 8x120}
      - {series: nal_node_link_up, values: 0x120}
      - {series: nal_agent_healthy, values: 0x120}
      - {series: nal_moves_failed_total, values: 0+1x120}
      - {series: 'nal_events_total{kind="failover"}', values: 0x115 1x4}
      - {series: 'nal_events_total{kind="reload_refused"}', values: 0x115 1x4}
      - {series: nal_block_sets_too_hot, values: 1x120}
      - {series: 'nal_node_requests_total{node="a"}', values: 0+600000x120}
      - {series: 'nal_node_requests_total{node="b"}', values: 0+60000x120}
      - {series: 'nal_node_capacity{node="a"}', values: 1x120}
      - {series: 'nal_node_capacity{node="b"}', values: 1x120}
      - {series: 'nal_node_block_sets{node="a"}', values: 8x120}
      - {series: 'nal_node_block_sets{node="b"}', values: 8x120}
      - {series: nal_agent_protected_evictions_total, values: 0+1x120}
      - {series: nal_agent_ghost_hits_total, values: 0+10x120}
      - {series: nal_agent_requests_total, values: 0+100x120}
    promql_expr_test:
      - expr: count(count by (alertname) (ALERTS{alertstate="firing"}))
        eval_time: 119m
        exp_samples: [{labels: '{}', value: 18}]
