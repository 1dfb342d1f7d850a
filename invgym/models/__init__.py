"""The table of models. Each has one folder, whose `model.py` is imported when the model is first used."""

MODELS = {
    # folder: {environment id: its default scenario}. A scenario's key `model` is the folder's name.
    "continuous.semi_markov": {
        "invgym/SemiMarkov-v1": "seasons",
        "invgym/Renewal-v1": "regular-demand",
        "invgym/NoDisposal-v1": "no-returns",
    },
    "continuous.hidden": {"invgym/HiddenWorld-v1": "life-cycle"},
    "continuous.pricing": {"invgym/Pricing-v1": "priced-seasons"},
    "continuous.dynamic_pricing": {"invgym/DynamicPricing-v1": "dynamic-seasons"},
    "warehouse": {"invgym/Warehouse-v1": "mixed-intervals"},
    "periodic": {
        "invgym/LostSales-v1": "lost-sales",
        "invgym/FixedCost-v1": "fixed-cost",
        "invgym/Perishable-v1": "perishable",
        "invgym/DualSourcing-v1": "dual-sourcing",
    },
    "network": {"invgym/Serial-v0": "changing-world", "invgym/Distribution-v0": "unlike-shops"},
    "family": {"invgym/Family-v0": "lost-sales-family"},
    # A finite model is one class, whose name is its scenarios' key `model`.
    "finite.joint_replenishment:JointReplenishment": {"invgym/JointReplenishment-v0": "full-trucks"},
    "finite.random_lead_times:RandomLeadTimes": {"invgym/RandomLeadTimes-v0": "crossing-orders"},
    "finite.hidden_market:HiddenMarket": {
        "invgym/CensoredDemand-v0": "sold-out",
        "invgym/PriceDiscovery-v0": "unknown-curve",
    },
}
