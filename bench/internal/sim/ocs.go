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

// OCS keeps accounts that a gateway's reports can be checked against. A repeated request is charged once.
type OCS struct {
	*Peer
	Grant mobile.Octets

	ledger   sync.Mutex
	accounts map[accountKey]*Account
	answers  map[requestKey]diameter.AVPs
	open     map[diameter.SessionID]mobile.IMSI
}

// NewOCS returns an OCS whose balances do not run out until they are set.
func NewOCS(host diameter.Host, grant mobile.Octets) *OCS {
	o := &OCS{
		Peer: NewPeer(host, diameter.Gy), Grant: grant,
		accounts: map[accountKey]*Account{}, answers: map[requestKey]diameter.AVPs{}, open: map[diameter.SessionID]mobile.IMSI{},
	}
	o.Handle(o.Answer)
	return o
}

func (o *OCS) account(imsi mobile.IMSI, group mobile.RatingGroup) *Account {
	key := accountKey{imsi, group}
	if o.accounts[key] == nil {
		o.accounts[key] = &Account{Balance: mobile.Unlimited}
	}
	return o.accounts[key]
}

// Account returns a subscriber's account in a rating group.
func (o *OCS) Account(imsi mobile.IMSI, group mobile.RatingGroup) Account {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	return *o.account(imsi, group)
}

// SetBalance sets all that a subscriber may use in a rating group.
func (o *OCS) SetBalance(imsi mobile.IMSI, group mobile.RatingGroup, balance mobile.Octets) {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	o.account(imsi, group).Balance = balance
}

// Billed adds up the accounts of a subscriber, or of all if none is named.
func (o *OCS) Billed(imsi mobile.IMSI) (granted mobile.Octets, used mobile.Volume) {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	for key, account := range o.accounts {
		if key.imsi == imsi || imsi == "" {
			granted, used = granted+account.Granted, used.Plus(account.Used)
		}
	}
	return granted, used
}

// Sessions counts the sessions that are open.
func (o *OCS) Sessions() int {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	return len(o.open)
}

// Forget loses the open sessions, as a restart without a store would.
func (o *OCS) Forget() {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	clear(o.open)
}

// Answer charges a request and returns its answer's body. It is the peer's handler until another is set.
func (o *OCS) Answer(request diameter.Message) diameter.AVPs {
	o.ledger.Lock()
	defer o.ledger.Unlock()
	avps, id := request.AVPs(), request.SessionID()
	key, kind := requestKey{id, avps.Uint32Or(avp.CCRequestNumber, 0)}, diameter.RequestType(avps.Uint32Or(avp.CCRequestType, 0))
	if answer := o.answers[key]; answer != nil {
		return answer
	}
	if kind == diameter.Initial {
		o.open[id], _ = tgpp.ReadSubscriber(avps)
	}
	imsi, isOpen := o.open[id]
	if !isOpen {
		return diameter.UnknownSession.Body()
	}
	b := new(diameter.Builder).Result(diameter.Success)
	for credit := range avps.All(avp.MSCC) {
		o.settle(b, imsi, credit)
	}
	if kind == diameter.Termination {
		delete(o.open, id)
	}
	o.answers[key] = b.AVPs()
	return b.AVPs()
}

func (o *OCS) settle(b *diameter.Builder, imsi mobile.IMSI, credit diameter.AVPs) {
	account := o.account(imsi, mobile.RatingGroup(credit.Uint32Or(avp.RatingGroup, 0)))
	for unit := range credit.All(avp.UsedServiceUnit) {
		volume, _ := tgpp.ReadUsed(unit)
		account.Used = account.Used.Plus(volume)
	}
	if !credit.Has(avp.RequestedServiceUnit) {
		return
	}
	left := account.Balance.Less(account.Used.Total())
	account.Granted = max(account.Granted, account.Used.Total()+min(left, o.Grant))
	b.Group(avp.MSCC, func() {
		if b.Copy(credit, avp.RatingGroup).Copy(credit, avp.ServiceIdentifier); left == 0 {
			b.Result(diameter.CreditLimitReached)
			return
		}
		b.Result(diameter.Success).Group(avp.GrantedServiceUnit, func() { b.Octets(avp.CCTotalOctets, min(left, o.Grant)) })
		if left <= o.Grant {
			b.Group(avp.FinalUnitIndication, func() { b.Uint32(avp.FinalUnitAction, 0) })
		}
	})
}
