package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/tollgate-pgw/tollgate/bench/internal/sim"
	"github.com/tollgate-pgw/tollgate/charging/cdr"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/node/tabular"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/testkit/lab"
)

const demoConfig = `  ocs: [ocs.` + sim.Realm + `]
  apns:
    - {name: internet, pools: [10.45.0.0/24], dns: [198.51.100.53]}
    - {name: sos, pools: [10.46.0.0/24], emergency: true}
  records: {file_records: 1}
diameter:
  listen: %s
  peers: [%s, {host: agw.` + sim.Realm + `}]
roaming:
  partners:
    - {plmn: 999-070, ocs: [ocs.` + sim.PartnerRealm + `]}
    - {plmn: 999-071, ocs: [ocs.` + sim.PartnerRealm + `], via: proxy}
proxy_ocs: {slice: 1MB}
pcrf:
  plans:
    - name: everyone
      rules:
        - {name: web, offline: true}
`

const (
	download     = 3_000_000
	demoBalance  = 2_000_000
	demoPatience = 5 * time.Second
	none         = "-"
)

// demo is a world with all that the demo's subscribers meet.
type demo struct {
	*sim.World
	out         io.Writer
	radio       *sim.Radio
	local, home *sim.OCS
	config      string
	diameter    string
	rows        [][]string
	wrong       []string
}

// Demo runs subscribers through a gateway and prints what each was granted,
// delivered and billed. It returns an error if those disagree.
// With an address to keep it at, it then goes on until the context ends.
func Demo(ctx context.Context, binary string, userspace bool, keepAt string, out io.Writer) error {
	if keepAt != "" && !config.IsLoopback(keepAt) {
		return errors.New("the demo's console has no token: give an address on the loopback")
	}
	w, err := sim.NewWorld(binary)
	if err != nil {
		return err
	}
	defer w.Close()
	d := &demo{World: w, out: out, local: sim.NewOCS("ocs."+sim.Realm, 1_000_000), home: sim.NewOCS("ocs."+sim.PartnerRealm, 10_000_000)}
	if userspace {
		d.config = "  dataplane: userspace\n"
	}
	if err := d.start(ctx); err != nil && !userspace && strings.Contains(err.Error(), "BPF") {
		return fmt.Errorf("%w; on a host without BPF, run tollgate demo --userspace", err)
	} else if err != nil {
		return err
	}
	d.local.SetBalance("001010000000002", 1, demoBalance)
	for _, c := range []struct {
		story string
		imsi  mobile.IMSI
		apn   mobile.APN
		ocs   *sim.OCS
		play  func(context.Context, *sim.Session) error
	}{
		{"at home", "001010000000001", "internet", d.local, d.browse},
		{"runs out of credit", "001010000000002", "internet", d.local, d.runOut},
		{"roamer, direct", "999070000000003", "internet", d.home, d.browse},
		{"roamer, via proxy", "999071000000004", "internet", d.home, d.browse},
		{"emergency", "310150000000005", "sos", nil, d.browse},
		{"policy changes", "001010000000006", "internet", d.local, d.changePolicy},
	} {
		if err := d.subscriber(ctx, c.story, sim.Subscriber(c.imsi, c.apn), c.ocs, c.play); err != nil {
			return cmp.Or(ctx.Err(), fmt.Errorf("%s: %w", c.story, err))
		}
	}
	d.say("")
	if err := tabular.Write(out, append([][]string{{"SUBSCRIBER", "STORY", "GRANTED", "DELIVERED", "GATEWAY", "PROXY", "BILLED", "CDRS"}}, d.rows...)); err != nil {
		return err
	}
	if len(d.wrong) > 0 {
		return fmt.Errorf("the octets disagree for: %s", strings.Join(d.wrong, "; "))
	}
	d.say("\nEvery octet that was delivered was counted once, and none passed its grant.")
	if keepAt == "" {
		return nil
	}
	return d.keep(ctx, keepAt)
}

func (d *demo) say(format string, args ...any) { _, _ = fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) start(ctx context.Context) (err error) {
	if d.radio, err = d.SGW.NewRadio(); err != nil {
		return err
	}
	d.Own(d.radio)
	listener, err := d.Internet.Listen(":80")
	if err != nil {
		return err
	}
	web := &http.Server{ReadHeaderTimeout: demoPatience, Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, download)) })}
	d.Own(web)
	go func() { _ = web.Serve(listener) }()
	local, localErr := d.Serve(d.local.Peer)
	home, homeErr := d.Serve(d.home.Peer)
	_, portErr := d.Web.Open(trafficPort)
	d.diameter = d.NewEndpoint()
	d.config = d.Gateway.Preamble("pgw") + d.GatewaySection() + d.config + fmt.Sprintf(demoConfig, d.diameter, local+", "+home)
	if err := cmp.Or(localErr, homeErr, portErr, d.Gateway.Configure(d.config), d.Gateway.Start(ctx)); err != nil {
		return err
	}
	d.say("A gateway is running between an S-GW and a web server, each in a network namespace of its own.")
	return nil
}

// subscriber attaches one handset, plays its story, and adds its row.
func (d *demo) subscriber(ctx context.Context, story string, c mobile.Connection, ocs *sim.OCS, play func(context.Context, *sim.Session) error) error {
	counters := func() (gateway, proxy int64) {
		return d.Gateway.Metric("tollgate_gateway_octets_total"), d.Gateway.Metric("tollgate_proxy_ocs_octets_total", `leg="second"`)
	}
	gatewayBefore, proxyBefore := counters()
	session, err := d.SGW.Attach(ctx, c)
	if err != nil || !session.Cause.IsAcceptance() {
		return cmp.Or(err, fmt.Errorf("the attach was refused with cause %d", session.Cause))
	}
	if err := play(ctx, session); err != nil {
		return err
	}
	if _, err := session.Detach(ctx); err != nil {
		return err
	}
	var row []string
	if !sim.Await(ctx, demoPatience, func() (agree bool) {
		gateway, proxy := counters()
		row, agree = d.reckon(c.IMSI, session, ocs, mobile.Octets(gateway-gatewayBefore), mobile.Octets(proxy-proxyBefore))
		return agree
	}) {
		d.wrong = append(d.wrong, story)
	}
	d.rows = append(d.rows, append(tabular.Row(c.IMSI, story), row...))
	return nil
}

func (d *demo) reckon(imsi mobile.IMSI, session *sim.Session, ocs *sim.OCS, gateway, proxy mobile.Octets) (cells []string, agree bool) {
	delivered := mobile.Volume{Up: d.Web.Received(session.Address), Down: session.Delivered()}
	var recorded mobile.Volume
	err := d.Gateway.Records(func(r *cdr.Record) {
		if r.IMSI == imsi {
			recorded = recorded.Plus(r.Volume())
		}
	})
	agree = err == nil && delivered.Total() > 0 && recorded == delivered && gateway == delivered.Total()
	cells = tabular.Row(none, delivered.Total(), gateway, none, none, recorded.Total())
	if strings.HasPrefix(string(imsi), "999071") {
		cells[3], agree = fmt.Sprint(proxy), agree && proxy == gateway
	}
	if ocs != nil {
		granted, billed := ocs.Billed(imsi)
		cells[0], cells[4] = fmt.Sprint(granted), fmt.Sprint(billed.Total())
		agree = agree && billed == delivered && delivered.Total() <= granted && ocs.Sessions() == 0
	}
	return cells, agree
}

// browse fetches a page over TCP, and sends some UDP each way.
func (d *demo) browse(ctx context.Context, s *sim.Session) error {
	browser, err := d.radio.Browser(s, 3*demoPatience)
	if err != nil {
		return err
	}
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+lab.InternetAddress.String()+"/", nil)
	response, err := browser.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if size, err := io.Copy(io.Discard, response.Body); size != download {
		return errors.Join(fmt.Errorf("the page was cut off after %d octets", size), err)
	}
	for range 50 {
		s.Send(trafficServer, 1000)
		err = errors.Join(err, d.Web.Send(trafficPort, s.Address, 1200))
	}
	return err
}

// runOut sends until the gateway ends the session.
func (d *demo) runOut(ctx context.Context, s *sim.Session) error {
	if !sim.Await(ctx, demoPatience, func() bool {
		for range 50 {
			s.Send(trafficServer, 1400)
		}
		return len(s.Bearers()) == 0
	}) {
		return errors.New("the gateway did not end the session")
	}
	d.say("A subscriber with %d octets of credit kept sending, and was cut off.", demoBalance)
	return nil
}
