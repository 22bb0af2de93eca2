package pgw

import (
	"github.com/tollgate-pgw/tollgate/charging"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/gtp"
	"github.com/tollgate-pgw/tollgate/policy"
)

// ending is one way for a session to end.
type ending struct {
	name      string                    // in logs and metrics
	cause     diameter.TerminationCause // for the PCRF and the OCS
	rejection gtp.Cause                 // if the session was never accepted
	tellSGW   bool                      // if it was
	story     string                    // for an operator
	number    uint16                    // in endings
}

var endings []ending

func newEnding(name string, cause diameter.TerminationCause, rejection gtp.Cause, tellSGW bool, story string) ending {
	endings = append(endings, ending{name, cause, rejection, tellSGW, story, uint16(len(endings))})
	return endings[len(endings)-1]
}

var (
	detached       = newEnding("detached", diameter.Logout, gtp.RequestRejected, false, "the network deleted it, as when the handset detaches")
	replaced       = newEnding("replaced", diameter.Logout, gtp.RequestRejected, false, "a new session took its bearer or its address")
	pathFailed     = newEnding("sgw_lost", diameter.LinkBroken, gtp.RequestRejected, false, "its S-GW restarted or fell silent")
	unknownToSGW   = newEnding("unknown_to_sgw", diameter.LinkBroken, gtp.RequestRejected, false, "its S-GW no longer knew it")
	tunnelLost     = newEnding("error_indication", diameter.LinkBroken, gtp.RequestRejected, true, "its S-GW no longer knew its tunnel")
	bindingExpired = newEnding("binding_expired", diameter.LinkBroken, gtp.RequestRejected, false, "the handset did not renew its binding")
	interrupted    = newEnding("interrupted", diameter.ServiceNotProvided, gtp.SystemFailure, false, "the gateway restarted while it was being opened")
	drained        = newEnding("drained", diameter.Administrative, gtp.NoResources, true, "the gateway was drained")
	byOperator     = newEnding("operator", diameter.Administrative, gtp.RequestRejected, true, "an operator ended it")
	reconfigured   = newEnding("reconfigured", diameter.Administrative, gtp.UnknownAPN, true, "its pool was removed from the configuration")
	noRoom         = newEnding("no_room", diameter.ServiceNotProvided, gtp.NoResources, true, "the kernel had no room for its rules")
	notSubscribed  = newEnding("no_roaming_partner", diameter.ServiceNotProvided, gtp.NoSubscription, true, "its network is no roaming partner")
	creditFinished = newEnding("out_of_credit", diameter.Administrative, gtp.NotAuthorisedByOCS, true, "it had no credit left, and the OCS wanted it terminated")

	policyEndings = map[policy.Verdict]ending{
		policy.UnknownSubscriber: newEnding("pcrf_unknown_subscriber", diameter.Administrative, gtp.AuthenticationFailed, true, "the PCRF did not know the subscriber"),
		policy.Denied:            newEnding("pcrf_denied", diameter.Administrative, gtp.NoSubscription, true, "the PCRF refused it"),
		policy.Unreachable:       newEnding("pcrf_unreachable", diameter.ServiceNotProvided, gtp.NoResources, true, "no PCRF answered"),
		policy.Released:          newEnding("pcrf_released", diameter.Administrative, gtp.NoSubscription, true, "the PCRF released it"),
	}
	chargingEndings = map[charging.Verdict]ending{
		charging.Denied:      newEnding("ocs_denied", diameter.Administrative, gtp.NotAuthorisedByOCS, true, "the OCS refused it"),
		charging.Unreachable: newEnding("ocs_unreachable", diameter.ServiceNotProvided, gtp.NoResources, true, "no OCS answered, or only with errors"),
		charging.Aborted:     newEnding("ocs_aborted", diameter.Administrative, gtp.NotAuthorisedByOCS, true, "the OCS aborted it"),
	}
)
