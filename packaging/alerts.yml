# Example alert rules for Prometheus. They expect one job for each cluster's controllers, whose name
# begins with nal-controller, and one for its agents, whose name begins with nal-agent.
groups:
  - name: nal
    rules:
      - alert: NalBlockSetsUnserved
        expr: nal_block_sets_unserved > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} addresses have no node, so their requests fail"
          action: Repair the nodes or links that nalctl status shows as down. Failover needs half of the nodes.

      - alert: NalAddressConflict
        expr: nal_address_conflicts > 0
        labels: {severity: critical}
        annotations:
          summary: A foreign host claims an address of the pool
          action: Run nalctl doctor on a node. It names the host's MAC address.

      - alert: NalStateStorageFull
        expr: nal_state_storage_full == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The state's disk or etcd is full, so no node can be failed over
          action: Free space on that disk. For etcd, nalctl doctor prints the commands.

      - alert: NalSavesRationed
        expr: nal_state_saves_rationed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: etcd needs compacting, and operators' orders may go unsaved until then
          action: Start etcd with --auto-compaction-retention=1h, or set compaction = always.

      - alert: NalFailover
        expr: increase(nal_events_total{kind="failover"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A node has failed over in the last 15 minutes
          action: nalctl events says which, why, and what became of its items.

      - alert: NalReloadRefused
        expr: increase(nal_events_total{kind="reload_refused"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A daemon did not take all of its changed config
          action: nalctl events reload_refused gives the cause. Mend the file before the next restart.

      - alert: NalNodeDown
        expr: nal_node_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} is down"
          action: Read journalctl -u nal-agent there, and run nalctl doctor.

      - alert: NalNodeLinkDown
        expr: nal_node_link_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }}'s link to the clients is down, or keeps failing"
          action: nalctl status names the interface, the cause and the remedy.

      - alert: NalStandbysMissing
        expr: nal_block_sets_without_standby > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} block sets have no standby, and would restart empty"
          action: nalctl status says what keeps their copies from being made.

      - alert: NalNoLeader
        expr: >-
          max by (job) (nal_controller_leading) == 0
          or max by (job) (up{job=~"nal-controller.*"}) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: No controller leads. Clients are served, but nothing is balanced or failed over
          action: Read journalctl -u nal-controller.

      - alert: NalUnhealthy
        expr: nal_controller_healthy == 0 or nal_agent_healthy == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not healthy"
          action: Its /health route gives the cause.

      - alert: NalMovesFailing
        expr: increase(nal_moves_failed_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: Moves keep failing
          action: nalctl top shows the causes. Check that the nodes reach each other's move_port.

      - alert: NalBlockSetTooHot
        expr: nal_block_sets_too_hot > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One block set takes more than any node's share, which no move can even out
          action: nalctl hotkeys names its keys.

      - alert: NalImbalance
        expr: >-
          max by (job) (rate(nal_node_requests_total[10m]) / nal_node_capacity)
          > 1.5 * avg by (job) (rate(nal_node_requests_total[10m]) / nal_node_capacity
          and nal_node_block_sets > 0) > 1000
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The busiest node takes over 1.5 times the mean load
          action: nalctl plan says why nothing moves. Balancing may be paused, or block sets pinned.

      - alert: NalSwitchWaits
        expr: nal_switch_step{step="waiting"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The nodes have [previous] and no step of the switch, so every read misses
          action: Order a step with nalctl switch. migration.md says which one is safe.

      - alert: NalLogDown
        expr: nal_node_log_down == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A node's log is not being written, so it would restart empty
          action: nalctl status gives the cause. Free or repair its disk; the log resumes by itself.

      - alert: NalProtectedKeysEvicted
        expr: increase(nal_agent_protected_evictions_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Protected items are evicted, because they have outgrown their share of a node
          action: Raise protected_percent or memory on the agent, or protect fewer keys.

      - alert: NalShortOfMemory
        expr: >-
          sum by (job) (rate(nal_agent_ghost_hits_total[30m]))
          > 0.05 * sum by (job) (rate(nal_agent_requests_total[30m]))
        for: 1h
        labels: {severity: info}
        annotations:
          summary: More memory would turn over 5% of the requests from misses into hits
          action: Add a node, or raise memory on the agents.
