package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter"
)

// Load reads and checks a file.
func Load(path string) (*Config, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return Parse(path, text)
}

// Parse is Load for text that has been read. It takes UTF-8 and UTF-16, with
// any line endings; comments may be in another encoding.
func Parse(name string, text []byte) (*Config, error) {
	file, err := parser.ParseBytes([]byte(normalText(text)), 0)
	if syntax := yaml.Error(nil); errors.As(err, &syntax) && syntax.GetToken() != nil {
		return nil, fmt.Errorf("%s:%d: not valid YAML (%s): check the indentation, brackets and quotes", name, syntax.GetToken().Position.Line, syntax.GetMessage())
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	documents := slices.DeleteFunc(file.Docs, func(d *ast.DocumentNode) bool { return d.Body == nil || d.Body.Type() == ast.DirectiveType })
	if len(documents) != 1 {
		return nil, fmt.Errorf("%s:1: write one YAML document, with a node section and a role", name)
	}
	c, d := &Config{Path: name}, &decoder{file: name, lines: map[string]int{}, rows: map[string]string{}, anchors: map[string]ast.Node{}}
	if err := d.decode(documents[0].Body, reflect.ValueOf(c).Elem(), "", ""); err != nil {
		return nil, err
	}
	if err := (&checker{decoder: d, Config: c}).check(); err != nil {
		return nil, err
	}
	c.complete()
	return c, nil
}

// normalText makes UTF-8 with plain line ends of a file as editors and spreadsheets save it.
// Octets of another encoding become replacement characters, which only a comment or a remark can hold.
func normalText(raw []byte) string {
	encoding := textunicode.UTF8
	switch head := raw[:min(len(raw), 2)]; { // UTF-16 without a byte-order mark shows in its first letter
	case len(head) == 2 && head[0] != 0 && head[1] == 0:
		encoding = textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)
	case len(head) == 2 && head[0] == 0 && head[1] != 0:
		encoding = textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)
	}
	text, _, _ := transform.Bytes(textunicode.BOMOverride(encoding.NewDecoder()), raw) // these decoders replace, and never fail
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\u00a0", " ").Replace(strings.TrimRight(string(text), "\x1a\x00"))
}

// orDefault returns a list as given, even if empty, and the default if it was left out.
func orDefault[Item any](given []Item, absent ...Item) []Item {
	if given == nil {
		return absent
	}
	return given
}

// complete fills in the defaults that depend on other keys.
func (c *Config) complete() {
	c.Node.Realm = cmp.Or(c.Node.Realm, c.Node.Host.Realm())
	r := &c.Roaming
	r.LocalParameters = orDefault(r.LocalParameters, allParameters...)
	r.AbroadParameters = orDefault(r.AbroadParameters, parameters(harmless...)...)
	for i := range r.Partners {
		r.Partners[i].Parameters = orDefault(r.Partners[i].Parameters, r.AbroadParameters...)
	}
	if c.Gateway != nil {
		c.completeGateway(c.Gateway)
	}
	if c.PCRF != nil {
		c.PCRF.Plans = orDefault(c.PCRF.Plans, Plan{Name: "default"})
	}
}

func (c *Config) completeGateway(g *Gateway) {
	if len(g.PCRF) == 0 {
		g.PCRF, c.PCRF = []diameter.Host{BuiltInPCRF}, cmp.Or(c.PCRF, Default[PCRF]())
	}
	if len(g.OCS) == 0 {
		g.OCS, c.OCS = []diameter.Host{BuiltInOCS}, cmp.Or(c.OCS, Default[OCS]())
	}
	if len(g.ProxyOCS) == 0 {
		g.ProxyOCS = []diameter.Host{BuiltInProxy}
	}
	if len(g.Records.Rf) == 0 {
		g.Records.Formats = orDefault(g.Records.Formats, "ber", "json")
	}
	if c.Store != nil {
		g.Records.FileRecords = min(g.Records.FileRecords, maxClusterFileRecords)
	}
	g.Records.Directory = cmp.Or(g.Records.Directory, filepath.Join(c.Node.StateDir, "cdr"))
	// GSMA IR.34: voice and video are expedited, streaming and signalling assured.
	g.Marking = orDefault(g.Marking, Marking{1, 46}, Marking{2, 46}, Marking{3, 46}, Marking{4, 34}, Marking{5, 26})
}
