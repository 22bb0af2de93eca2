package doctor

import (
	"fmt"
	"slices"

	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
)

func profileKey(peer diameter.Host, key string) string {
	return fmt.Sprintf("profile.%s of %s in diameter.peers", key, peer)
}

// key names a key in the profile of the peer that has carried the request.
func (d diagnosis) key(name string) string {
	peers := &d.config.Diameter
	if peers.Peer(d.host()) == nil {
		for _, route := range peers.Routes {
			if route.Realm == d.host().Realm() {
				return profileKey(route.Via[0], name)
			}
		}
	}
	return profileKey(d.host(), name)
}

// judge returns the verdict on a result, of the command or of an MSCC, and the cure if it is a refusal.
func (d diagnosis) judge(result diameter.Result, answer diameter.AVPs) (Verdict, string) {
	hasForgotten := result == diameter.UnknownSession && d.isTermination()
	if result.IsSuccess() || result == diameter.RedirectIndication || hasForgotten {
		return Good, ""
	}

	switch result {
	case diameter.CreditLimitReached:
		return Warning, "top the account up; if the OCS then sends no RAR, set " + d.key("retry_refused_after")
	case diameter.CreditControlNotApplicable:
		return Warning, "this traffic would pass free of credit control; if it must not, set " + d.key("results")
	case diameter.TooBusy:
		return Warning, "try again; a second server in the list would take its sessions meanwhile"
	}
	if cure := d.builtInCure(); cure != "" {
		return Failure, cure
	}
	if failed, isNamed := failedAVP(answer); isNamed {
		return Failure, d.avpCure(result, failed)
	}
	return Failure, d.resultCure(result)
}

// builtInCure is for the servers that have no profile.
func (d diagnosis) builtInCure() string {
	switch d.host() {
	case config.BuiltInPCRF:
		return "give the subscriber a plan in pcrf.plans, or check the PCRF of its entry in roaming.partners"
	case config.BuiltInOCS:
		return "add the subscriber to ocs.accounts, or turn ocs.known_only off"
	case config.BuiltInProxy:
		return "check the OCS of the subscriber's entry in roaming.partners, and that peer's profile"
	}
	return ""
}

func (d diagnosis) resultCure(result diameter.Result) string {
	switch result {
	case diameter.UnableToDeliver, diameter.LoopDetected:
		return "check the agent's route to the server, and the agents in diameter.routes"
	case diameter.RealmNotServed:
		return fmt.Sprintf("the request was for the realm %q: set realm of %s in diameter.peers to one that it serves",
			d.Request.AVPs().Host(avp.DestinationRealm), d.host())
	case diameter.UnknownPeer:
		return unknownPeerCure(d.config, d.host())
	case diameter.ApplicationUnsupported, diameter.CommandUnsupported:
		return "turn " + d.application().Name() + " on for us at that server, or name another in gateway.pcrf or ocs"
	case diameter.AVPUnsupported, diameter.InvalidAVPValue:
		return "it does not say which AVP: find that in its log, and name it in " + d.key("omit")
	case diameter.MissingAVP:
		return "it does not say which AVP: find that in its log, and give it in " + d.key("add")
	case diameter.UserUnknown:
		return d.identityCure()
	case diameter.RatingFailed:
		return "give the server a tariff for the rating group; or set " + d.key("service_context_id") +
			"; or, if it wants to be asked for an amount, requested there"
	case diameter.EndUserServiceDenied, diameter.AuthorizationRejected:
		return "enable the subscriber for the APN " + d.subscriber.APN + " at the server"
	}
	if d.application() == diameter.Gy {
		return "see the server's log; what the gateway does on this result is set by " + d.key("results")
	}
	return "see the server's log; an AVP that it cannot take goes in " + d.key("omit")
}

func (d diagnosis) identityCure() string {
	cure := "provision the subscriber; if the server reads only one identity, set " + d.key("subscription_ids")
	if d.subscriber.MSISDN == "" {
		cure += "; if it knows subscribers by MSISDN, give --msisdn"
	}
	return cure
}

// containers are the groups that Failed-AVP may have only to show where the fault lies (RFC 6733, 7.5).
var containers = []avp.Key{
	avp.ServiceInformation.Key, avp.PSInformation.Key, avp.MSCC.Key, avp.UsedServiceUnit.Key,
}

// failedAVP returns the AVP that an answer blames.
func failedAVP(answer diameter.AVPs) (key avp.Key, isNamed bool) {
	failed, _ := answer.Find(avp.FailedAVP).First() // which has a key even if it is malformed
	for slices.Contains(containers, failed.Key) {
		member, ok := failed.Data.First()
		if !ok || len(member.Raw) < len(failed.Data) {
			break
		}
		failed = member
	}
	return failed.Key, failed.Key != 0
}

// avpCure is for a refusal that names an AVP.
func (d diagnosis) avpCure(result diameter.Result, key avp.Key) string {
	name := d.config.Diameter.Dictionary().Name(key)
	switch {
	case name == "":
		return fmt.Sprintf("define the AVP with code %d of vendor %d in diameter.dictionaries, and give it in %s",
			key.Code(), key.Vendor(), d.key("add"))
	case key == avp.ServiceContextID.Key && d.application() == diameter.Gy:
		return "set " + d.key("service_context_id") + " to the one that the server expects"
	case key == avp.SubscriptionID.Key, key == avp.SubscriptionIDType.Key, key == avp.SubscriptionIDData.Key:
		return d.identityCure()
	case result != diameter.AVPUnsupported && slices.Contains(unitAVPs, key):
		return "set " + d.key("requested") + " to octets or a time that the server grants"
	case !config.MayOmit(key):
		return name + " cannot be changed by a profile: have the server accept it as it is sent"
	case result == diameter.MissingAVP:
		return fmt.Sprintf("put {avp: %s, value: ...} in %s, or take it out of omit there", name, d.key("add"))
	case d.isAdded(key):
		return fmt.Sprintf("correct %s in %s, or remove it", name, d.key("add"))
	case result == diameter.AVPUnsupported:
		return fmt.Sprintf("put %s in %s", name, d.key("omit"))
	}
	return fmt.Sprintf("put %s in %s, and if the server needs another value, give that in add there",
		name, d.key("omit"))
}

// unitAVPs ask for an amount.
var unitAVPs = []avp.Key{avp.RequestedServiceUnit.Key, avp.CCTotalOctets.Key, avp.CCTime.Key}

// isAdded reports whether the server's profile has put an AVP in the request.
func (d diagnosis) isAdded(key avp.Key) bool {
	peer := d.config.Diameter.Peer(d.host())
	return peer != nil && peer.ProfileFor("").Add.Has(&avp.Definition{Key: key})
}
