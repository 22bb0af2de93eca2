package process

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/tollgate-pgw/tollgate/internal/node/api"
	"github.com/tollgate-pgw/tollgate/internal/node/config"
	"github.com/tollgate-pgw/tollgate/internal/protocol/diameter/dictionary"
)

// Target says which running process a command talks to.
type Target struct {
	// AdminURL is an admin port, with or without its scheme. If it is empty, the configuration names the process.
	AdminURL   string
	ConfigPath string
	// ConfigOptional lets the defaults stand in for a file that is missing, or that this user may not read.
	ConfigOptional bool
	Token          string // in place of the configuration's
	CAFile         string // the authority behind the admin port's certificate, in place of the host's
}

// Client returns a client of the process. It prefers the control socket, which needs no token, to the admin port.
func (t Target) Client() (*api.Client, error) {
	if t.AdminURL != "" {
		address := strings.TrimSuffix(t.AdminURL, "/")
		if !strings.Contains(t.AdminURL, "://") {
			address = "http://" + address
		}
		return portClient(address, t.Token, t.CAFile)
	}

	c, err := t.loadConfig()
	if err != nil {
		return nil, err
	}
	if client, err := controlClient(c); err == nil {
		return client, nil
	}

	scheme := "http://"
	if c.Admin.TLS != nil {
		scheme = "https://"
	}
	return portClient(scheme+string(c.Admin.Listen), cmp.Or(t.Token, string(c.Admin.Token)), t.CAFile)
}

// Dictionary returns the configuration's dictionary, or ours alone if there is no configuration to be had.
func (t Target) Dictionary() *dictionary.Dictionary {
	c, err := config.Load(t.ConfigPath)
	if err != nil {
		return dictionary.Default()
	}
	return c.Diameter.Dictionary()
}

func (t Target) loadConfig() (*config.Config, error) {
	c, err := config.Load(t.ConfigPath)
	unreadable := errors.Is(err, os.ErrNotExist) || errors.Is(err, os.ErrPermission)
	if unreadable && t.ConfigOptional {
		return config.Default[config.Config](), nil
	}
	return c, err
}

func portClient(address, token, caFile string) (*api.Client, error) {
	parsed, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	if token != "" && !isConfidential(parsed) {
		return nil, errors.New("a token is sent only over https or to the loopback: correct --admin")
	}

	tlsConfig, err := config.LoadTLS("", "", caFile)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{TLSClientConfig: tlsConfig}
	return &api.Client{HTTP: &http.Client{Transport: transport}, URL: address, Token: token}, nil
}

// isConfidential reports whether what is sent to a URL is hidden from the network.
func isConfidential(u *url.URL) bool { return u.Scheme == "https" || config.IsLoopback(u.Host) }
