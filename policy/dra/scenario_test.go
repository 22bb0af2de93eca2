package dra

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
	"github.com/tollgate-pgw/tollgate/internal/protocol/mobile"
	"github.com/tollgate-pgw/tollgate/internal/state/store"
	"github.com/tollgate-pgw/tollgate/internal/testkit/scenario"
	"github.com/tollgate-pgw/tollgate/internal/testkit/simnet"
	"github.com/tollgate-pgw/tollgate/policy/pcrf"
)

// defaultSections is what a scenario's config lines are merged over:
//
//	dra         the dra section of the agent, in a scenario with one network
//	vdra, hdra  those of the visited and the home agent; a scenario that has them has two networks
//	pcrf        the pcrf section of the PCRFs at home
//	agreement   the visited PCRFs' policy for the home network's subscribers
//	clients     the keys agent and terminations, as every client of an agent has them in diameter.peers
const defaultSections = `
pcrf: {plans: [{name: everyone, rules: [{name: web}]}]}
agreement: {pcrf: [hdra.home.example], home_routed: [corporate]}
clients: {}
`

// TestScenarios plays call flows through real agents and PCRFs. Each network has an agent, two PCRFs, and a PCEF,
// a BBERF and an AF, whose names begin with v or h if there are two networks. The commands are:
//
//	pcef open APN ADDRESS   opens a Gx session
//	bberf open APN          opens a Gxx session
//	af open ADDRESS         opens an Rx session for a voice call, naming nothing but the UE address
//	CLIENT update NAME      sends a later request on the session that has that APN or address as its name
//	CLIENT close NAME       ends it
//	subscriber IMSI         says whose sessions are meant from here on
//	reconfigure YAML        is like config, and restarts the nodes that it concerns
//	bindings                lists each agent's bindings
func TestScenarios(t *testing.T) {
	scenario.Play(t, "../../testdata/scenarios/dra", func(t *testing.T, script *scenario.Script) scenario.Commands {
		return newDeployment(t, script).commands
	})
}

type section = map[string]any

// deployment is the nodes of one scenario.
type deployment struct {
	t        *testing.T
	script   *scenario.Script
	net      *simnet.Net
	commands scenario.Commands
	sections map[string]section
	users    map[string][]*simnet.Host // of each section
	agents   []*agentNode
	imsi     mobile.IMSI
}

// constantSource makes every message take equally long, so that a transcript has the order of cause and effect.
type constantSource struct{}

func (constantSource) Uint64() uint64 { return math.MaxUint64 }

func newDeployment(t *testing.T, script *scenario.Script) *deployment {
	d := &deployment{t: t, script: script, net: simnet.New(0), imsi: imsi1}
	d.net.Random = rand.New(constantSource{})
	d.net.Watch = script.Diameter
	script.Settle = func() { d.net.Run(time.Second) }

	d.users = map[string][]*simnet.Host{}
	d.sections = d.parse(script.Config(defaultSections))
	d.commands = scenario.Commands{
		"subscriber":  func(arguments []string) { d.imsi = mobile.IMSI(arguments[0]) },
		"reconfigure": d.reconfigure,
		"bindings":    d.printBindings,
	}

	if _, roaming := d.sections["vdra"]; roaming {
		d.addNetwork("v", "visited.example")
		d.addNetwork("h", "home.example")
	} else {
		d.addNetwork("", "home.example")
	}
	return d
}

func (d *deployment) parse(text []byte) (sections map[string]section) {
	if err := yaml.Unmarshal(text, &sections); err != nil {
		d.t.Fatal(err)
	}
	return sections
}

// inline returns a section as YAML on one line.
func (d *deployment) inline(name string) []byte {
	text, err := yaml.MarshalWithOptions(d.sections[name], yaml.Flow(true))
	if err != nil {
		d.t.Fatal(err)
	}
	return bytes.TrimSpace(text)
}

func (d *deployment) reconfigure(arguments []string) {
	for name, keys := range d.parse([]byte(strings.Join(arguments, " "))) {
		maps.Copy(d.sections[name], keys)
		for _, host := range d.users[name] {
			host.Restart()
		}
	}
}

func (d *deployment) addNetwork(prefix, realm string) {
	hostOf := func(name string) diameter.Host { return diameter.Host(prefix + name + "." + realm) }
	pcrfs := []diameter.Host{hostOf("pcrf1"), hostOf("pcrf2")}

	d.addAgent(prefix+"dra", hostOf("dra"), pcrfs)
	for _, host := range pcrfs {
		d.addPCRF(host, prefix == "v")
	}

	clients := map[string]diameter.Application{"pcef": diameter.Gx, "bberf": diameter.Gxx, "af": diameter.Rx}
	for _, name := range []string{"pcef", "bberf", "af"} {
		d.commands[prefix+name] = d.addClient(hostOf(name), clients[name], hostOf("dra")).run
	}
}

func (d *deployment) addAgent(name string, host diameter.Host, pcrfs []diameter.Host) {
	d.sections[name]["pcrfs"] = pcrfs
	node := &agentNode{name: name}
	d.agents = append(d.agents, node)

	boot := func(h *simnet.Host) {
		c := parseConfig(d.t, fmt.Sprintf(`
node: {host: %s}
diameter: {peers: [{host: %s, address: ":1"}, {host: %s, address: ":1"}]}
dra: %s`, host, pcrfs[0], pcrfs[1], d.inline(name)))
		node.boot(d.t, c, h)
	}
	d.users[name] = append(d.users[name], d.net.Add(host, boot))
}

func (d *deployment) addPCRF(host diameter.Host, visited bool) {
	name := "pcrf"
	format := `
node: {host: %s, plmns: [001-01]}
pcrf: %s`
	if visited {
		name = "agreement"
		format = `
node: {host: %s, plmns: [999-70]}
diameter: {peers: [{host: hdra.home.example, address: ":1"}]}
pcrf: {}
roaming: {partners: [{plmn: 001-01, policy: %s}]}`
	}

	network := &clientNetwork{deployment: d}
	boot := func(h *simnet.Host) {
		network.Host = h
		c := parseConfig(d.t, fmt.Sprintf(format, host, d.inline(name)))
		s, err := pcrf.New(c, h.Journal, network, slog.New(slog.DiscardHandler))
		if err != nil {
			d.t.Fatal(err)
		}
		h.Server = s
		h.Client = s
		h.Wake = s.WakeDue
	}
	d.users[name] = append(d.users[name], d.net.Add(host, boot))
}

// printBindings prints a line for each binding, such as "dra: 001010000000001 at pcrf2 for Gx ims, Rx".
func (d *deployment) printBindings([]string) {
	for _, node := range d.agents {
		page, err := node.agent.Bindings(d.t.Context(), "", "", 100)
		if err != nil {
			d.t.Fatal(err)
		}
		if len(page.Items) == 0 {
			d.script.Printf("%s: none, and %d stored records", node.name, node.Keys(store.Bindings))
		}

		var bindings []api.Binding
		sessions := map[uint32][]string{}
		for _, item := range page.Items {
			if sessions[item.Binding] == nil {
				bindings = append(bindings, item)
			}
			words := slices.Concat([]string{item.Application}, strings.Fields(item.APN), item.Addresses)
			sessions[item.Binding] = append(sessions[item.Binding], strings.Join(words, " "))
		}

		slices.SortStableFunc(bindings, func(a, b api.Binding) int { return cmp.Compare(a.Subscriber, b.Subscriber) })
		for _, b := range bindings {
			label, _, _ := strings.Cut(b.PCRF, ".")
			list := strings.Join(sessions[b.Binding], ", ")
			d.script.Printf("%s: %s at %s for %s", node.name, b.Subscriber, label, list)
		}
	}
}
