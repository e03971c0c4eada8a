<!-- Plan again when the path is blocked. A car cannot spin, so it recovers by clearing its maps, backing up and waiting. -->
<root BTCPP_format="4" main_tree_to_execute="Drive">
  <BehaviorTree ID="Drive">
    <RecoveryNode number_of_retries="9">
      <PipelineSequence>
        <RateController hz="5.0">
          <Fallback>
            <ReactiveSequence>
              <Inverter><GlobalUpdatedGoal/></Inverter>
              <IsPathValid path="{path}"/>
            </ReactiveSequence>
            <ComputePathToPose goal="{goal}" path="{path}" error_code_id="{compute_path_error_code}"/>
          </Fallback>
        </RateController>
        <FollowPath path="{path}" error_code_id="{follow_path_error_code}"/>
      </PipelineSequence>
      <Sequence>
        <RoundRobin>
          <AlwaysSuccess/>
          <BackUp backup_dist="0.3" backup_speed="0.4"/>
          <Sequence>
            <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
            <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
            <Wait wait_duration="0.5"/>
          </Sequence>
        </RoundRobin>
        <ForceSuccess><ComputePathToPose goal="{goal}" path="{path}"/></ForceSuccess>
      </Sequence>
    </RecoveryNode>
  </BehaviorTree>
</root>
