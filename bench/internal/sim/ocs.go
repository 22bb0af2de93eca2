package sim

import (
	"sync"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/avp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/tgpp"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
)

// Account is what an OCS knows of one subscriber's rating group.
type Account struct {
	Balance mobile.Octets
	Granted mobile.Octets // the most that the subscriber has been allowed to reach
	Used    mobile.Volume
}

type accountKey struct {
	imsi  mobile.IMSI
	group mobile.RatingGroup
}

type requestKey struct {
	session diameter.SessionID
	number  uint32
}

// OCS keeps accounts that a gateway's reports can be checked against.
// A repeated request is charged once, unless DebitsCopies is set.
type OCS struct {
	*Peer
	Grant mobile.Octets // the most that one answer grants
	// DebitsCopies has it serve each request by itself, as many a real OCS does: it debits every copy of a report,
	// and takes the subscriber from the request, whether or not the session is open.
	DebitsCopies bool

	accountsMu sync.Mutex // guards the maps
	accounts   map[accountKey]*Account
	answers    map[requestKey]diameter.AVPs
	open       map[diameter.SessionID]mobile.IMSI
}

// NewOCS returns an OCS whose balances do not run out until they are set.
func NewOCS(host diameter.Host, grant mobile.Octets) *OCS {
	o := &OCS{
		Peer:     NewPeer(host, diameter.Gy),
		Grant:    grant,
		accounts: map[accountKey]*Account{},
		answers:  map[requestKey]diameter.AVPs{},
		open:     map[diameter.SessionID]mobile.IMSI{},
	}
	o.Handle(o.Answer)
	return o
}

func (o *OCS) account(imsi mobile.IMSI, group mobile.RatingGroup) *Account {
	key := accountKey{imsi: imsi, group: group}
	if o.accounts[key] == nil {
		o.accounts[key] = &Account{Balance: mobile.Unlimited}
	}
	return o.accounts[key]
}

// Account returns a subscriber's account in a rating group.
func (o *OCS) Account(imsi mobile.IMSI, group mobile.RatingGroup) Account {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()
	return *o.account(imsi, group)
}

// SetBalance sets all that a subscriber may use in a rating group.
func (o *OCS) SetBalance(imsi mobile.IMSI, group mobile.RatingGroup, balance mobile.Octets) {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()
	o.account(imsi, group).Balance = balance
}

// Billed adds up the accounts of a subscriber, or of all if none is named.
func (o *OCS) Billed(imsi mobile.IMSI) (granted mobile.Octets, used mobile.Volume) {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()
	for key, account := range o.accounts {
		if key.imsi == imsi || imsi == "" {
			granted += account.Granted
			used = used.Plus(account.Used)
		}
	}
	return granted, used
}

// Sessions counts the sessions that are open.
func (o *OCS) Sessions() int {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()
	return len(o.open)
}

// LoseSessions loses the open sessions, as a restart without a store would.
func (o *OCS) LoseSessions() {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()
	clear(o.open)
}

// Answer charges a request and returns its answer's body. It is the peer's handler until another is set.
func (o *OCS) Answer(request diameter.Message) diameter.AVPs {
	o.accountsMu.Lock()
	defer o.accountsMu.Unlock()

	avps := request.AVPs()
	id := request.SessionID()
	key := requestKey{session: id, number: avps.Uint32Or(avp.CCRequestNumber, 0)}
	if answer := o.answers[key]; answer != nil {
		return answer
	}

	kind := diameter.RequestType(avps.Uint32Or(avp.CCRequestType, 0))
	if kind == diameter.Initial || o.DebitsCopies {
		o.open[id], _ = tgpp.ReadSubscriber(avps)
	}
	imsi, isOpen := o.open[id]
	if !isOpen {
		return diameter.UnknownSession.Body()
	}

	b := new(diameter.Builder).Result(diameter.Success)
	for mscc := range avps.All(avp.MSCC) {
		o.debitAndGrant(b, imsi, mscc)
	}
	if kind == diameter.Termination {
		delete(o.open, id)
	}
	if !o.DebitsCopies {
		o.answers[key] = b.AVPs()
	}
	return b.AVPs()
}

// debitAndGrant serves one Multiple-Services-Credit-Control, and appends its answer if it asks for quota.
func (o *OCS) debitAndGrant(b *diameter.Builder, imsi mobile.IMSI, mscc diameter.AVPs) {
	const terminate = 0 // Final-Unit-Action
	account := o.account(imsi, mobile.RatingGroup(mscc.Uint32Or(avp.RatingGroup, 0)))
	for unit := range mscc.All(avp.UsedServiceUnit) {
		volume, _ := tgpp.ReadUsed(unit)
		account.Used = account.Used.Plus(volume)
	}
	if !mscc.Has(avp.RequestedServiceUnit) {
		return
	}

	left := account.Balance.Less(account.Used.Total())
	grant := min(left, o.Grant)
	account.Granted = max(account.Granted, account.Used.Total()+grant)
	b.Group(avp.MSCC, func() {
		b.Copy(mscc, avp.RatingGroup)
		b.Copy(mscc, avp.ServiceIdentifier)
		if left == 0 {
			b.Result(diameter.CreditLimitReached)
			return
		}
		b.Result(diameter.Success)
		b.Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, grant) })
		if left <= o.Grant {
			b.Group(avp.FinalUnitIndication, func() { b.Uint32(avp.FinalUnitAction, terminate) })
		}
	})
}
