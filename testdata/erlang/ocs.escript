#!/usr/bin/env escript
%% A strict OCS on 127.0.0.1:3868. For each request it prints "request TYPE OCTETS", or what is wrong with it.
-module(ocs).
-mode(compile).
-export([main/1, peer_up/4, peer_down/4, handle_request/4]).
-include_lib("diameter/include/diameter.hrl").

main([Dictionary, Host, Realm]) ->
    {ok, [Forms]} = diameter_make:codec(Dictionary, [return, forms]),
    {ok, gy, Code} = compile:forms(Forms, []),
    {module, gy} = code:load_binary(gy, "gy", Code),
    ok = diameter:start(),
    ok = diameter:start_service(ocs, [
        {'Origin-Host', Host}, {'Origin-Realm', Realm}, {'Vendor-Id', 0}, {'Product-Name', "strict"},
        {'Auth-Application-Id', [4]}, {decode_format, map}, {strict_mbit, true}, {strict_arities, true},
        {application, [{dictionary, diameter_gen_base_rfc6733}, {module, [?MODULE, none]}]},
        {application, [{dictionary, gy}, {module, [?MODULE, {Host, Realm}]}, {request_errors, callback}]}]),
    {ok, _} = diameter:add_transport(ocs, {listen, [
        {transport_module, diameter_tcp}, {transport_config, [{reuseaddr, true}, {ip, {127, 0, 0, 1}}, {port, 3868}]}]}),
    timer:sleep(timer:minutes(2)).

peer_up(_, _, State, _) -> State.
peer_down(_, _, State, _) -> State.

handle_request(#diameter_packet{msg = ['CCR' | Request], errors = []}, _, _, {Host, Realm}) ->
    Credits = maps:get('Multiple-Services-Credit-Control', Request, []),
    Used = [Octets || Credit <- Credits, #{'CC-Total-Octets' := Octets} <- maps:get('Used-Service-Unit', Credit, [])],
    io:format("request ~b ~b~n", [maps:get('CC-Request-Type', Request), lists:sum(Used)]),
    Grants = [#{'Rating-Group' => Group, 'Granted-Service-Unit' => [#{'CC-Total-Octets' => [50000]}], 'Trigger' => [#{'Trigger-Type' => [4]}]}
              || #{'Rating-Group' := Group, 'Requested-Service-Unit' := [_]} <- Credits],
    Echo = maps:with(['Session-Id', 'Auth-Application-Id', 'CC-Request-Type', 'CC-Request-Number'], Request),
    {reply, ['CCA' | Echo#{'Result-Code' => 2001, 'Origin-Host' => Host, 'Origin-Realm' => Realm, 'Multiple-Services-Credit-Control' => Grants}]};
handle_request(#diameter_packet{errors = Errors}, _, _, _) ->
    io:format("refused ~w~n", [Errors]),
    {answer_message, 5012}.
